import gc

if __name__ == "__main__":
    gc.disable()  # until `main` sets its pace

    from hubctl.cli import main

    main()
